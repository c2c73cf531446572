# The side of R's actuar in benchmarks/actuar.py. Each line printed is a name, CPU seconds, and values to compare.
suppressMessages(library(actuar))

cpu <- function(work, runs) {
  min(replicate(runs, sum(system.time(work())[c("user.self", "sys.self")])))
}
say <- function(name, seconds, values) cat(name, seconds, format(values, digits = 15), "\n")

# ruin() is right for renewal models only at a premium of 1, so money is measured in units of the premium.
mixture <- function(premium) {
  psi <- ruin(claims = "exponential", par.claims = list(rate = c(0.5, 2, 4) * premium, weights = c(0.25, 0.25, 0.5)),
              wait = "Erlang", par.wait = list(shape = 2, rate = 2))
  function(u) psi(u / premium)
}
erlang <- function(order) {
  psi <- ruin(claims = "Erlang", par.claims = list(shape = order, rate = order * 1.2),
              wait = "Erlang", par.wait = list(shape = order, rate = order), maxit = 10000)
  function(u) psi(u / 1.2)
}

u <- seq(0, 10, length.out = 10000)
for (order in c(0, 10, 25, 50)) {
  declare <- function() if (order == 0) mixture(1.2) else erlang(order)
  runs <- if (order < 25) 5 else 1
  seconds <- cpu(function() (psi <<- declare())(u), runs)
  say(paste0("first-", order), seconds, psi(u[c(1, 100, 1000)]))
  say(paste0("further-", order), cpu(function() psi(u), runs), 0)
}
premiums <- seq(1, 2, length.out = 1000)
at_five <- function() vapply(premiums, function(premium) mixture(premium)(5), 0)
say("premiums", cpu(at_five, 2), at_five()[c(1, 500, 1000)])
