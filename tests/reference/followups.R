# What people do after glm.nb.

source("common.R")
library(MASS)
library(emmeans)

# The exact ends of confint's interval, which itself interpolates a spline.
profile_limits <- function(fit) {
  x <- model.matrix(fit)
  base <- if (is.null(fit$offset)) 0 else fit$offset
  se <- sqrt(diag(vcov(fit)))
  t(sapply(seq_len(ncol(x)), function(j) {
    excess <- function(b) {
      held <- tight_fit(x[, -j], fit$y, offset = base + b * x[, j], family = family(fit))
      held$deviance - deviance(fit) - qchisq(0.95, 1)
    }
    sapply(c(-3, 3), function(far) {
      uniroot(excess, sort(coef(fit)[j] + c(0, far * se[j])), tol = 1e-11)$root
    })
  }))
}

means <- function(fit, ...) {
  grid <- suppressMessages(emmeans(fit, ..., offset = 0))
  link <- summary(grid)
  rate <- summary(grid, type = "response")
  list(
    linear = link$emmean, std_error_linear = link$SE, estimate = rate$response,
    std_error = rate$SE, conf_low = rate$asymp.LCL, conf_high = rate$asymp.UCL
  )
}

follow <- function(name, formula, ...) {
  data <- read_data(name)
  fit <- tight_nb(formula, data, ...)
  rows <- 1:12
  dropped <- drop1(fit, test = "Chisq")
  added <- suppressWarnings(anova(fit))
  list(
    data = name, formula = formula, options = lapply(list(...), function(x) deparse(x)),
    confint = unname(suppressMessages(confint(fit))),
    profile = if (length(list(...)) == 0) profile_limits(fit),
    drop1 = list(
      term = rownames(dropped), df = dropped$Df, deviance = dropped$Deviance, aic = dropped$AIC,
      statistic = dropped$LRT, p_value = dropped$`Pr(>Chi)`
    ),
    anova = list(
      df = added$Df, statistic = added$Deviance, deviance = added$`Resid. Dev`,
      df_resid = added$`Resid. Df`, p_value = added$`Pr(>Chi)`
    ),
    resid_deviance = unname(resid(fit)[rows]), resid_pearson = unname(resid(fit, "pearson")[rows]),
    resid_response = unname(resid(fit, "response")[rows]), fittedvalues = unname(fitted(fit)[rows]),
    hat = unname(hatvalues(fit)[rows]), cook = unname(cooks.distance(fit)[rows]),
    standardised = unname(rstandard(fit, type = "pearson")[rows]),
    link = lapply(predict(fit, se.fit = TRUE)[1:2], function(x) unname(x[rows])),
    cov = lapply(
      list(
        nonrobust = vcov(fit), robust = sandwich::sandwich(fit),
        HC1 = sandwich::vcovHC(fit, "HC1"), HC3 = sandwich::vcovHC(fit, "HC3")
      ),
      unname
    )
  )
}

cgd <- read_data("cgd")
quine <- read_data("quine")
cgd_fit <- tight_nb("count ~ arm * inherit + log(age) + propylac + offset(log(years))", cgd)
quine_fit <- tight_nb("Days ~ Eth * Age + Sex * Lrn", quine)
small <- tight_nb("Days ~ Eth + Age", quine)
updated <- tight_nb(deparse(formula(update(small, . ~ . - Age + Sex * Lrn))), quine)
nested <- anova(small, quine_fit)
poisson_fit <- glm(count ~ arm + age + offset(log(years)), poisson, cgd, method = "tight_fit")
quasi_fit <- update(poisson_fit, family = quasipoisson)
nb_fit <- tight_nb("count ~ arm + age + offset(log(years))", cgd)
fixed_fit <- update(poisson_fit, family = negative.binomial(2))
ratio <- 2 * as.numeric(logLik(nb_fit) - logLik(poisson_fit))
contrast <- contrast(emmeans(small, "Age"), list(c(0, 1, -1, 0), c(1, 0, 0, -1)))
joint <- test(contrast(emmeans(small, "Age"), "trt.vs.ctrl"), joint = TRUE)
b <- coef(small)[3:5]
events <- tapply(cgd$count, cgd$arm, sum)
years <- tapply(cgd$years, cgd$arm, sum)

exact <- function(x, time, ...) {
  found <- poisson.test(x, time, ...)
  c(list(events = unname(x), exposure = unname(time), options = list(...)),
    estimate = unname(found$estimate), conf_low = found$conf.int[1],
    conf_high = found$conf.int[2], p_value = unname(found$p.value))
}

save_figures("followups", c("MASS", "sandwich", "emmeans"), list(
  fits = list(
    follow("cgd", "count ~ arm + age + inherit + offset(log(years))"),
    follow("quine", "Days ~ Eth * Sex + Age"),
    follow("epil", "count ~ arm + log(base)", weights = quote(age / 30)),
    follow("quine", "Days ~ Eth + Age", link = quote(sqrt))
  ),
  lsmeans = list(
    cgd_equal = means(cgd_fit, "arm"), cgd_observed = means(cgd_fit, "arm", weights = "proportional"),
    cgd_at = means(cgd_fit, "arm", at = list(age = 10, inherit = "X-linked")),
    quine_equal = means(quine_fit, "Age"),
    quine_observed = means(quine_fit, "Age", weights = "proportional"),
    quine_cells = means(quine_fit, c("Age", "Eth"))
  ),
  update = list(coef = unname(coef(updated)), theta = updated$theta),
  nested = list(
    theta = nested$theta, df = nested[[6]], statistic = nested$`LR stat.`,
    p_value = nested$`Pr(Chi)`
  ),
  boundary = list(statistic = ratio, p_value = pchisq(ratio, 1, lower.tail = FALSE) / 2),
  poisson = list(
    coef = unname(coef(poisson_fit)), se = unname(sqrt(diag(vcov(poisson_fit)))),
    aic = AIC(poisson_fit), deviance = deviance(poisson_fit),
    quasi_se = unname(sqrt(diag(vcov(quasi_fit)))), pearson = summary(quasi_fit)$dispersion,
    quasi_drop1 = drop1(quasi_fit, test = "Chisq")$`Pr(>Chi)`,
    quasi_confint = unname(suppressMessages(confint(quasi_fit)))
  ),
  fixed_theta = list(
    coef = unname(coef(fixed_fit)), aic = AIC(fixed_fit), deviance = deviance(fixed_fit),
    se = unname(summary(fixed_fit, dispersion = 1)$coefficients[, 2]),
    pearson_se = unname(sqrt(diag(vcov(fixed_fit))))
  ),
  t_test = as.list(summary(contrast)[c("estimate", "SE", "p.value")]),
  wald_test = list(chi2 = drop(b %*% solve(vcov(small)[3:5, 3:5], b)), p_value = joint$p.value),
  exact = list(
    exact(rev(events), rev(years)), exact(c(0, 7), c(310, 295)), exact(c(6, 0), c(310, 95)),
    exact(c(3, 9), c(100, 140), r = 1.3, alternative = "less"),
    exact(c(11, 2), c(80, 70), conf.level = 0.9, alternative = "greater")
  ),
  zero_bound = poisson.test(0, 310)$conf.int[2]
))
