"""What `auto` learns from a panel: two corrections of the base model, and the blend that weighs them."""
