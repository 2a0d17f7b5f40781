"""Graph schedules, membership and the stopping decision."""
