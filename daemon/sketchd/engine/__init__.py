"""What joins the stages: the running configuration, its state and the main loop."""
