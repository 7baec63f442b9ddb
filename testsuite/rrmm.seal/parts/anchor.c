/* What the plugin's relocated data points to, at either of two places. */
extern const int anchor;

const int anchor = 1;
