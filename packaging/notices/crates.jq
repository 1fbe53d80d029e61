# From cargo-bundle-licenses' list: each licence text once, under the crates in $linked that have it.
($linked | split("\n") | map(split(" ")[0:2] | join(" "))) as $wanted
| [
    .third_party_libraries[]
    | select("\(.package_name) v\(.package_version)" | IN($wanted[]))
    | "\(.package_name) \(.package_version)" as $crate
    # Where there is a choice, the shortest licence is taken.
    | (if .license | test(" AND ") then [] else [.licenses[] | select(.license == "MIT" and .text != "NOT FOUND")] end) as $mit
    | (if $mit == [] then .licenses else $mit end)[]
    | if .text == "NOT FOUND" then error("\($crate) has no text for \(.license)") else {crate: $crate, text} end
]
| group_by(.text)[]
| "====\n\(map(.crate) | unique | join("\n"))\n\n\(.[0].text)\n"
