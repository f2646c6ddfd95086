echo run >> "$CALLS"
awk 'BEGIN { printf "capacity = %.17g\n", {{a}} * sqrt({{b}}) }' > out.txt
