# A loop over simulated trials with the paper's four analyses; prints CPU seconds per trial.
# Arguments: trials, n, the baseline's mean and k, the two rates, k, the two latent correlations.
suppressMessages({
  library(MASS)
  library(sandwich)
})
a <- as.numeric(commandArgs(trailingOnly = TRUE))
trials <- a[1]
n <- a[2]

draw <- function() {
  arm <- rep(0:1, each = n / 2)
  exposure <- runif(n, 0.6, 1.2) + 0.2 * rbinom(n, 1, 0.5)
  latent <- a[8:9][arm + 1]
  first <- rnorm(n)
  second <- latent * first + sqrt(1 - latent^2) * rnorm(n)
  data.frame(
    arm, exposure,
    baseline = qnbinom(pnorm(first), mu = a[3], size = 1 / a[4]),
    count = qnbinom(pnorm(second), mu = a[5:6][arm + 1] * exposure, size = 1 / a[7])
  )
}

interval <- function(log_ratio, variance) exp(log_ratio + c(-1, 1) * qnorm(0.975) * sqrt(variance))

nb <- function(formula, data) {
  fit <- suppressWarnings(glm.nb(formula, data))
  interval(coef(fit)[2], sandwich(fit)[2, 2])
}

empirical <- function(formula, data) {
  data$w <- data$count / ave(data$exposure, data$arm)
  fit <- lm(formula, data)
  rows <- rbind(colMeans(model.matrix(fit)), colMeans(model.matrix(fit)))
  rows[, 2] <- 0:1
  rates <- drop(rows %*% coef(fit))
  gradient <- rows[2, ] / rates[2] - rows[1, ] / rates[1]
  interval(log(rates[2] / rates[1]), drop(gradient %*% sandwich(fit) %*% gradient))
}

one_trial <- function() {
  data <- draw()
  nb(count ~ arm + offset(log(exposure)), data)
  nb(count ~ arm + baseline + offset(log(exposure)), data)
  empirical(w ~ arm, data)
  empirical(w ~ arm + baseline, data)
}

set.seed(1)
for (i in 1:3) one_trial() # lets R compile the functions first
used <- system.time(for (i in seq_len(trials)) one_trial())
cat((used[["user.self"]] + used[["sys.self"]]) / trials, "\n")
