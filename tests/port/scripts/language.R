for. <- 1; lambda = 2; 3 -> a.b; a_b <- 4; `odd name` <- 5; c <- 6; r <- 7; summary <- 8
c(for., lambda, a.b, a_b, `odd name`, c, r, summary); get("a.b")
(x <- y <- 2)
power <- function(base, exponent = 2, scale = base) base^exponent / scale
power(3); power(exp = 3, 2); power(2, sc = 1)
total <- function(..., times = 1) sum(...) * times
total(1, 2, NA, na.rm = TRUE, times = 2)
counter <- function() { n <- 0; function() { n <<- n + 1; n } }
tick <- counter(); invisible(tick()); tick()
bump <- function() x <<- x + 1
bump(); x
shadow <- function() { x <- x * 10; x }
shadow(); x
sign_of <- function(v) {
  if (v > 0) return("up") else if (v == 0) {
    "flat"
  }
  else "down"
}
sapply(c(1, 0, -1), sign_of)
size <- if (x > 2) "big" else "small"; size
kind <- function(type = c("first", "second")) { type <- match.arg(type); switch(type, first = , zero = 1, second = 2) }
kind(); kind("sec")
optional <- function(a, b) if (missing(b)) a else a + b
optional(1); optional(1, 2)
i <- 0
while (TRUE) { i <- i + 1; if (i %% 2 == 0) next; if (i > 4) break; print(i) }
repeat { i <- i - 2; if (i < 0) break }
for (level in factor(c("p", "q"))) cat(level, "")
for (k in seq_len(0)) print("never")
cat("\n")
results <- list(); for (n in c("one", "two")) results[[n]] <- nchar(n); results$three <- list(z = 1:2); results$three$z[2] <- 0L; results
results$one <- NULL; names(results); results$th$z; length(results)
shout <- function(text) print(toupper(text))
shout("once")
(\(v) v + 1)(1)
1:3 |> rev() |> paste(collapse = "")
for (j in 1:2) assign(paste0("v", j), j * 10)
v1 + v2
f <- y ~ x + z
f; all.vars(f); update(f, . ~ . - z + w); reformulate(c("a", "b"), "y")
apply_to <- function(mean, v) mean(v)
apply_to(max, 1:3); apply_to(5, 1:3)

set.seed(42)
rnorm(3); runif(2, 1, 3); rbinom(5, 1, 0.3); rbinom(3, 10, 0.8); sample(10); sample(100000, 2); sample(c("a", "b"), 4, TRUE)
sample(1:4, 6, replace = TRUE, prob = c(0.3, 0.2, 0.3, 0.2)); sample(5, 3, prob = 1:5); sample(0:1, 5, TRUE, c(0.5, 0.5))
MASS::mvrnorm(2, c(0, 1), matrix(c(1, 0.8, 0.8, 1), 2))
MASS::mvrnorm(2, c(0, 1, 2), matrix(c(1, 0.5, 0, 0.5, 1, 0.3, 0, 0.3, 1), 3))
replicate(2, { u <- rnorm(2); mean(u) })
