"""Runs on separate machines: `split` and its folders, the services, Compose, the Dockerfile and systemd units.

Making the folders      split, admission, names, user_code
What is in them         folders, agent_folder, coordinator_folder, run_mark, area_files
An agent at work        agent_service, station, own_data, kept_data, fingerprints, answers, disclosure
The coordinator         coordinator_service, metrics, web
Both services           lifecycle
Containers              compose, image, small_image
"""
