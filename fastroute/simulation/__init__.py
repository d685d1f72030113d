"""From an equilibrium to vehicles: policies, sampling and the receding horizon."""
