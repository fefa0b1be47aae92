"""Good trees, without a proof."""
