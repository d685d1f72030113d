"""Who would rather go where: working sets, and the best responses that add to them."""
