# Usage: Rscript bridge.R FOLDER KIND METHOD RUNS
# Prints a line a run: the log evidence, the seconds taken, and the density evaluations.
suppressMessages(library(bridgesampling))
arguments <- commandArgs(trailingOnly = TRUE)
read <- function(name) {
  path <- file.path(arguments[1], paste0(name, ".txt"))
  if (file.exists(path)) as.matrix(read.table(path))
}
x <- read("x")
y <- drop(read("y"))
sigma <- drop(read("sigma"))

hyperprior <- function(p) {
  dnorm(p[1], 0, 5, TRUE) + log(2) + dcauchy(exp(p[2]), 0, 5, TRUE) + p[2]
}
density <- switch(arguments[2],
  regression = function(p) {
    b <- p[-length(p)]
    s <- exp(p[length(p)])
    sum(dnorm(y, x %*% b, s, TRUE), dnorm(b, 0, 1, TRUE), dnorm(s, 0, 2, TRUE), log(2 * s))
  },
  dirichlet = function(p) {
    logs <- c(p, -sum(p))
    logs <- logs - log(sum(exp(logs)))
    lfactorial(sum(y)) + lfactorial(length(y)) + sum((y + 1) * logs - lfactorial(y))
  },
  poisson = function(p) sum(dpois(y, exp(p), TRUE), dgamma(exp(p), 2, 1, log = TRUE), p),
  centred = function(p) {
    theta <- p[-(1:2)]
    hyperprior(p) + sum(dnorm(theta, p[1], exp(p[2]), TRUE), dnorm(y, theta, sigma, TRUE))
  },
  noncentred = function(p) {
    eta <- p[-(1:2)]
    hyperprior(p) + sum(dnorm(eta, 0, 1, TRUE), dnorm(y, p[1] + exp(p[2]) * eta, sigma, TRUE))
  }
)

for (run in seq_len(as.integer(arguments[4])) - 1) {
  draws <- read(paste0("draws", run))
  stopifnot(abs(density(draws[1, ]) - read(paste0("values", run))[1]) < 1e-6)
  chain <- rep(1:4, each = nrow(draws) / 4)
  chains <- coda::mcmc.list(lapply(1:4, function(i) coda::mcmc(draws[chain == i, ])))
  limit <- setNames(rep(Inf, ncol(draws)), colnames(draws))
  calls <- 0
  counted <- function(p, data) {
    calls <<- calls + 1
    density(p)
  }
  set.seed(run)
  seconds <- system.time(
    fit <- bridge_sampler(chains,
      log_posterior = counted, data = NULL, lb = -limit, ub = limit,
      method = arguments[3], silent = TRUE
    )
  )[["elapsed"]]
  cat(sprintf("RESULT %.8f %.4f %d\n", fit$logml, seconds, calls))
}
