"""What a private run sends in place of numbers: masked integers that add up to a total, and sealed records."""
