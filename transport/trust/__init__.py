"""Who may connect: the handshake, certificates, and the mark of a run's members."""
