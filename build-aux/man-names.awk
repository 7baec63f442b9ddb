# Prints "PAGE NAME.SECTION" for each name in the NAME section of the mdoc pages that it is given.

$1 == ".Sh" { in_name_section = ($2 == "NAME") }

in_name_section && $1 == ".Nm" {
    page = FILENAME
    sub(/.*\//, "", page)
    section = page
    sub(/.*\./, "", section)
    print page, $2 "." section
}
