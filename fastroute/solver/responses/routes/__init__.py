"""Best responses on links: routes for steady state and slices."""
