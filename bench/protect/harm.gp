# Plots wrong answers against traffic, from the table that `make campaign-protect` prints:
#     gnuplot -c harm.gp FILE-WITH-THE-TABLE SVG-FILE
set terminal svg size 680,340 font "sans,13" background "white"
set output ARG2
set title "Bit flips in redis's values that cause a wrong answer"
set xlabel "requests/s"
set logscale x
set xrange [120:35000]
set yrange [0:115]
set xtics ("200" 200, "5,000" 5000, "20,000" 20000) nomirror
set ytics 0,25,100 format "%g%%" nomirror
set border 3
set grid ytics
set key center left reverse Left

# Prints the request rate and the percentage of each row whose name has this ending.
rows(ending) = "< awk -F'|' '$2 ~ /^ values-[0-9]+".ending." *$/ " . \
    "{ print substr($2, 9) + 0, $8 + 0 }' ".ARG1
percent(value) = sprintf("%.1f%%", value)

plot rows("") with linespoints linewidth 2 pointtype 7 linecolor rgb "#D55E00" title "unprotected", \
    rows("") using 1:2:(percent($2)) with labels offset 0,0.9 notitle, \
    rows(", protected") with linespoints linewidth 2 pointtype 7 linecolor rgb "#0072B2" \
        title "rrmm run --protect", \
    rows(", protected") using 1:2:(percent($2)) with labels offset 0,0.9 notitle
