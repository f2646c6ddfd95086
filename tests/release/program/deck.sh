echo "$1" >> "$CALLS"
awk 'BEGIN { printf "sum = %.17g\n", {{a}} + {{b}} }' > out.txt
