"""Power systems: cases, generator tables and demands, as dispatches and power flows."""
