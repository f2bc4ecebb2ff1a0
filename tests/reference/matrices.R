# model.matrix on random formulas, to check the algebra of terms and the coding of factors.

source("common.R")

set.seed(1)
data <- read_data("cgd")
atoms <- c("arm", "hos_cat", "inherit", "age", "log(weight)", "I(age > 9)", "poly(height, 2)")

expression <- function(depth) {
  if (depth == 0 || runif(1) < 0.15) return(sample(atoms, 1))
  operator <- sample(c("+", "*", ":", "/", "%in%", "-", "^"), 1, prob = c(4, 2, 2, 1, 1, 1, 1))
  if (operator == "^") return(sprintf("(%s)^2", expression(depth - 1)))
  text <- paste(expression(depth - 1), operator, expression(depth - 1))
  if (runif(1) < 0.5) sprintf("(%s)", text) else text
}

count <- as.integer(c(commandArgs(TRUE), 150)[1])
cases <- list()
while (length(cases) < count) {
  formula <- paste("count ~", expression(3), sample(c("", "- 1", "+ 0"), 1, prob = c(3, 1, 1)))
  x <- model.matrix(as.formula(formula), data)
  # A weighted sum of each column stands for the column.
  sums <- I(unname(drop(sqrt(seq_len(nrow(x))) %*% x)))
  if (ncol(x) %in% 1:24) cases[[length(cases) + 1]] <- list(formula = formula, sums = sums)
}
save_figures("matrices", "stats", list(cases = cases))
