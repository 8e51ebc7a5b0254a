# Usage: Rscript bridge_any.R FOLDER DRAWS
# Writes each point to FOLDER/point, prints a line, and reads the log density from standard input.
suppressMessages(library(bridgesampling))
arguments <- commandArgs(trailingOnly = TRUE)
path <- file.path(arguments[1], "draws")
draws <- matrix(readBin(path, "double", file.size(path) / 8), as.integer(arguments[2]), byrow = TRUE)
colnames(draws) <- paste0("p", seq_len(ncol(draws)))
input <- file("stdin", "r")
density <- function(p, data) {
  writeBin(as.double(p), file.path(arguments[1], "point"))
  cat("POINT\n")
  flush(stdout())
  as.double(readLines(input, 1))
}
chain <- rep(1:4, each = nrow(draws) / 4)
chains <- coda::mcmc.list(lapply(1:4, function(i) coda::mcmc(draws[chain == i, ])))
limit <- setNames(rep(Inf, ncol(draws)), colnames(draws))
set.seed(0)
fit <- bridge_sampler(chains, log_posterior = density, data = NULL, lb = -limit, ub = limit, silent = TRUE)
cat(sprintf("RESULT %.8f\n", fit$logml))
