# metafor on two published tables, and on one given a zero cell, to which metafor adds 0.5.

source("common.R")
suppressMessages(library(metafor))

pool <- function(data) {
  logs <- escalc("IRR", x1i = x1i, t1i = t1i, x2i = x2i, t2i = t2i, data = data)
  tight <- list(threshold = 1e-14, maxiter = 1000)
  fits <- list(
    fixed = rma(yi, vi, data = logs, method = "FE"),
    reml = rma(yi, vi, data = logs, control = tight),
    dl = rma(yi, vi, data = logs, method = "DL"),
    knapp_hartung = rma(yi, vi, data = logs, test = "knha", control = tight),
    exposure = rma(yi, vi, weights = t1i + t2i, data = logs, method = "FE"),
    mantel_haenszel = rma.mh(measure = "IRR", x1i = x1i, t1i = t1i, x2i = x2i, t2i = t2i, data = data)
  )
  c(list(yi = as.numeric(logs$yi), vi = logs$vi), lapply(fits, function(fit) list(
    estimate = exp(as.numeric(fit$beta)), std_error_log = fit$se, conf_low = exp(fit$ci.lb),
    conf_high = exp(fit$ci.ub), p_value = fit$pval, q = fit$QE, q_p_value = fit$QEp, i2 = fit$I2,
    tau2 = fit$tau2, weight = unname(weights(fit)) / 100
  )))
}

# The two tables are nearly homogeneous, so a third case spreads one's log ratios out.
wide <- escalc("IRR", x1i = x1i, t1i = t1i, x2i = x2i, t2i = t2i, data = read_data("hart1999"))
yi <- as.numeric(wide$yi) + c(1, -1, 0.5, 2, -0.5, 0)
spread <- lapply(list(reml = "REML", dl = "DL"), function(method) {
  fit <- rma(yi, wide$vi, method = method, test = "knha", control = list(threshold = 1e-14))
  list(
    estimate = exp(as.numeric(fit$beta)), conf_low = exp(fit$ci.lb), p_value = fit$pval,
    tau2 = fit$tau2, i2 = fit$I2
  )
})

save_figures("pooling", "metafor", list(
  hart1999 = pool(read_data("hart1999")), nielweise2008 = pool(read_data("nielweise2008")),
  zero_cell = pool(within(read_data("nielweise2008"), x1i[2] <- 0)),
  spread = c(list(yi = yi, vi = wide$vi), spread)
))
