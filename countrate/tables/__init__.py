"""One analysis for each window, event term or subgroup, gathered in one table."""
