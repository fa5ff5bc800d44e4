suppressPackageStartupMessages(library(dplyr))
show <- function(table) print(as.data.frame(table))
panel <- data.frame(firm = rep(c("b", "a"), each = 3), year = c(2, 1, 3, 1, 3, 2), sales = c(4, 2, NA, 1, 9, 3))
limit <- 2; year <- 99
panel %>% filter(sales > limit, year < 3)
panel %>% mutate(double = sales * 2, more = double + 1, sales = NULL) %>% arrange(firm, desc(year))
panel %>%
  arrange(year) %>%  # lags follow the rows
  group_by(firm) %>%
  mutate(before = lag(sales), after = lead(sales, default = 0), gap = sales - mean(sales, na.rm = TRUE), i = row_number()) %>%
  ungroup() %>%
  show()
panel |> group_by(firm) |> summarise(n = n(), mean = mean(sales, na.rm = TRUE), share = mean / n, .groups = "drop") |> show()
panel %>% group_by(firm) %>% filter(year == max(year)) %>% select(sales) %>% suppressMessages() %>% show()
panel %>% group_by(firm) %>% mutate(before = lag(sales, order_by = year)) %>% pull(before)
panel %>% select(-firm) %>% rename(t = year) %>% head(2)
panel %>% select(who = firm, starts_with("S"), everything()) %>% slice(2:3)
panel %>% count(firm); panel %>% distinct(year); panel %>% transmute(z = year * .env$year) %>% .$z
panel %>% mutate(size = case_when(sales > 3 ~ "big", sales > 1 ~ "mid", TRUE ~ "small"), low = if_else(sales < 3, 1, 0), q = ntile(sales, 2))
panel %>% summarise(across(where(is.numeric), ~ mean(.x, na.rm = TRUE))); panel %>% mutate(across(c(year, sales), log, .names = "ln_{.col}")) %>% tail(1)
owners <- data.frame(name = c("a", "c"), owner = c(1, 2))
left_join(panel, owners, by = c("firm" = "name")); full_join(panel[5:6, ], owners, by = c("firm" = "name")); bind_rows(panel[1, ], owners)
panel %>% nrow(); panel$sales %>% { .[1] + .[2] }; panel %>% tidyr::drop_na() %>% with(cor(year, sales))
lag(1:3); c(stats::lag(1:3, 1)); coalesce(c(NA, 1), 0); na_if(1:3, 2); tibble(a = 1:2, b = a * 2) %>% show()
