"""Translation between what users write and core values. No searching."""
