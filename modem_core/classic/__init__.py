"""ModEM's own files (`formats`) and command lines (`commands`)."""
