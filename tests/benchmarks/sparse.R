# glm.nb on each trial of a CSV file: its log-likelihood, and whether it warned or failed.

trials <- read.csv(commandArgs(TRUE)[1])
for (trial in split(trials, trials$trial)) {
  warned <- FALSE
  fit <- tryCatch(
    withCallingHandlers(
      MASS::glm.nb(events ~ trt + hba1c + base_rate + offset(log(exposure)), trial),
      warning = function(w) {
        warned <<- TRUE
        invokeRestart("muffleWarning")
      }
    ),
    error = function(e) NULL
  )
  # glm.nb's own figure loses digits when theta is huge.
  loglik <- if (is.null(fit)) NaN else sum(dnbinom(fit$y, fit$theta, mu = fitted(fit), log = TRUE))
  failed <- is.null(fit) || !all(is.finite(vcov(fit)))
  cat(sprintf("%.12f %d %d\n", loglik, warned, failed))
}
