# Plots the tails that latency.c wrote: gnuplot -c latency.gp DATA-FILE SVG-FILE
set terminal svg size 900,380 font "sans,12" background "white"
set output ARG2
stats ARG1 using 1 nooutput
set multiplot layout 1,2
set logscale xy
set xrange [2:1e6]
set yrange [10:1e6]
set xtics ("p50" 2, "p90" 10, "p99" 100, "p99.9" 1e3, "p99.99" 1e4, "max" 1e6) font ",10"
set ytics ("10 ns" 10, "100 ns" 100, "1 us" 1e3, "10 us" 1e4, "100 us" 1e5, "1 ms" 1e6)
set grid
set key top left reverse Left
colours = "#999999 #0072B2 #D55E00 #009E73"
do for [call = 0:1] {
    set title word("alloc free", call + 1)
    plot for [i = 0:(STATS_blocks - 1) / 2 - 1] ARG1 index 2 * i + call using 1:2 with lines \
        linewidth 2 linecolor rgb word(colours, i + 1) title columnheader(1)
}
unset multiplot
