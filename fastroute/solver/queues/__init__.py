"""The model with point queues: route trees, loading, search and step. See docs/queues.md.

Times are in cells of the grid unless a docstring names another unit, and so is money, which a
class's weights turn into time. Queues are in car equivalents. A *node* is one of a route tree; the
graph has *vertices* and *edges*, where an edge is a link or a turn. A *lane* is one of the
departures that share a tree, and its place in a vector.
"""
