"""Exact answers for one cell: its chain, its optimum, its simple policies, and export."""
