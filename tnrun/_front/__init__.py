"""What users call: functions, plans, caches, the command line and pictures."""
