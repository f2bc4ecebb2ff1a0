# nlme and clubSandwich on synthetic crossover trials, which this script also writes.

source("common.R")
library(nlme)
suppressMessages(library(clubSandwich))

simulate_trial <- function(subjects, frailty, seed) {
  set.seed(seed)
  data <- expand.grid(period = 1:3, id = 1:subjects)
  data$arm <- c("a", "b", "c")[(data$period + data$id) %% 3 + 1]
  data$age <- round(rnorm(subjects, 50, 10))[data$id]
  data$years <- round(runif(nrow(data), 0.3, 1.2), 3)
  rate <- c(a = 4, b = 3, c = 2)[data$arm] * exp(0.1 * data$period + 0.01 * (data$age - 50))
  own <- if (frailty) rgamma(subjects, 2, 2)[data$id] else 1
  data$count <- rpois(nrow(data), rate * own * data$years)
  data[runif(nrow(data)) > 0.15, ]
}

analyse <- function(name, data) {
  write.csv(data, file.path("data", paste0(name, ".csv")), row.names = FALSE)
  data$arm <- factor(data$arm)
  data$w <- data$count / ave(data$years, data$arm)
  formula <- w ~ arm + factor(period) + age
  rows <- t(sapply(levels(data$arm), function(a) {
    colMeans(model.matrix(formula, transform(data, arm = factor(a, levels(arm)))))
  }))
  figures <- function(beta, cov) list(
    coef = unname(beta), cov = unname(as.matrix(cov)), rates = unname(drop(rows %*% beta)),
    cov_rates = unname(rows %*% as.matrix(cov) %*% t(rows))
  )
  tight <- lmeControl(msTol = 1e-14, tolerance = 1e-14, niterEM = 2000, returnObject = TRUE)
  mixed <- lme(w ~ arm + factor(period) + age, data, ~ 1 | id, control = tight)
  linear <- lm(formula, data)
  counts <- "count ~ arm + factor(period) + age + offset(log(years))"
  poisson_fit <- glm(as.formula(counts), poisson, data, method = "tight_fit")
  by_cluster <- function(fit, type) unname(sandwich::vcovCL(fit, data$id, type = type))
  list(
    variance_ratio = as.numeric(getVarCov(mixed)) / mixed$sigma^2,
    exchangeable = figures(fixef(mixed), vcovCR(mixed, type = "CR1")),
    independence = figures(coef(linear), vcovCR(linear, data$id, type = "CR1")),
    poisson = list(
      robust = by_cluster(poisson_fit, "HC0"), HC1 = by_cluster(poisson_fit, "HC1"),
      HC3 = unname(as.matrix(vcovCR(poisson_fit, data$id, type = "CR3")))
    ),
    nb = if (name == "crossover") by_cluster(tight_nb(counts, data), "HC0")
  )
}

save_figures("crossover", c("nlme", "clubSandwich", "sandwich"), list(
  crossover = analyse("crossover", simulate_trial(40, TRUE, 1)),
  crossover_flat = analyse("crossover_flat", simulate_trial(30, FALSE, 4))
))
