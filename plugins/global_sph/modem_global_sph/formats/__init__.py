"""Files of global induction: those of ModEM's global branch, and a CSV table."""
