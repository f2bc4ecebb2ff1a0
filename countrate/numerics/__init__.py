"""The statistics, on bare arrays: no labels, no pandas, no messages.

Every array has a leading batch axis, so one trial and thousands run the same code. Shapes use B
for the batch, n for rows, p for design columns, A for arms and S for strata. "B|1" marks an array
that the whole batch may share. Rows lie along the last axis.
"""
