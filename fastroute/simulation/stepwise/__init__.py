"""The closed loop that plans, drives one step, and plans again: the paper's receding horizon."""
