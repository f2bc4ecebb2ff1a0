# CPU seconds for one glm.nb fit to its intervals. Arguments: a CSV file, a formula, repeats.

arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1], stringsAsFactors = TRUE)
repeats <- as.integer(arguments[3])
analyse <- function() confint.default(MASS::glm.nb(as.formula(arguments[2]), data))
invisible(analyse())
used <- system.time(for (i in seq_len(repeats)) analyse())
cat(sum(used[1:2]) / repeats)
