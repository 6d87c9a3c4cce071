# The paper's winter night: 160 houses, 80 cars, perfect links, and planners that know everything in advance.
format_version: 1
