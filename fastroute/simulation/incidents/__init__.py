"""The closed loop with queues, which plans again whenever a change becomes known."""
