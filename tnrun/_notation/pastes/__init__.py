"""Networks as people type, paste and save them. Text is parsed, never evaluated."""
