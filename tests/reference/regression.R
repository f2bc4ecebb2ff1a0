# MASS::glm.nb and sandwich on each line of formulas.txt, then with glm.nb's other arguments.

source("common.R")
library(splines)

figures <- function(name, formula, ...) {
  data <- read_data(name)
  fit <- tight_nb(formula, data, ...)
  # All rows are predicted and five kept, because R cannot replay cut(x, 2) on those five alone.
  predicted <- suppressWarnings(predict(fit, data, type = "response", se.fit = TRUE))
  predicted <- lapply(predicted[1:2], function(x) x[c(2, 3, 5, 7, 11)])
  known <- !is.na(coef(fit))
  errors <- function(cov) I(replace(rep(NA, length(known)), known, sqrt(diag(cov))))
  list(
    data = name, formula = formula, options = lapply(list(...), function(x) deparse(x)),
    names = I(names(coef(fit))), coef = I(unname(coef(fit))), se = errors(summary(fit)$cov.scaled),
    se_hc0 = errors(sandwich::sandwich(fit)), theta = fit$theta, theta_se = fit$SE.theta,
    loglik = as.numeric(logLik(fit)), aic = AIC(fit), bic = BIC(fit), deviance = deviance(fit),
    null_deviance = fit$null.deviance, df_resid = df.residual(fit),
    predicted = unname(predicted$fit), predicted_se = unname(predicted$se.fit)
  )
}

lines <- readLines("formulas.txt")
cases <- Map(figures, sub(":.*", "", lines), sub("^[a-z_]*: ", "", lines))
options <- list(
  figures("quine", "Days ~ Eth + Age", link = quote(sqrt)),
  figures("warpbreaks", "breaks ~ wool + tension", link = quote(identity)),
  figures("warpbreaks", "breaks ~ tension + offset(0.5 * (wool == \"A\"))", link = quote(sqrt)),
  figures("cgd", "count ~ arm + offset(log(years))", weights = quote(1 + id %% 3)),
  figures("epil", "count ~ arm + log(base)", weights = quote(age / 30)),
  figures("cgd", "count ~ arm + poly(age, 2) + hos_cat", subset = quote(weight > 15))
)
save_figures("regression", c("MASS", "sandwich"), list(cases = unname(cases), options = options))
