"""How the evidence moves under power-scaling of the prior."""
