"""What every layer shares: errors, arrays and stacks, options, text files, checkpoints and the operating system."""
