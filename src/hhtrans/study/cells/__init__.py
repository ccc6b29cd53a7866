"""From raw cells to typed columns.

A cell is never reinterpreted on a guess. It is read in a stated form, a column's type comes from
the whole column, and what has two readings is refused with the argument that chooses.
"""
