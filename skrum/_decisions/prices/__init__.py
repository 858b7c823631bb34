"""What a model with attributes says about prices."""
