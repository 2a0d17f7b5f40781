"""What runs at the coordinator: schedules, membership, stages and the record. None of it does I/O."""
