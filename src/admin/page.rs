//! The status page's files, which are served as they are written.

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// The media type and content of the file at a URL's path.
pub fn file(path: &str) -> Option<(&'static str, &'static str)> {
    Some(match path {
        "/" => ("text/html; charset=utf-8", include_str!("page/index.html")),
        "/page/style.css" => ("text/css; charset=utf-8", include_str!("page/style.css")),
        "/page/icon.svg" => ("image/svg+xml", include_str!("page/icon.svg")),
        "/page/api.js" => (SCRIPT, include_str!("page/api.js")),
        "/page/device.js" => (SCRIPT, include_str!("page/device.js")),
        "/page/devices.js" => (SCRIPT, include_str!("page/devices.js")),
        "/page/history.js" => (SCRIPT, include_str!("page/history.js")),
        "/page/parts.js" => (SCRIPT, include_str!("page/parts.js")),
        "/page/peers.js" => (SCRIPT, include_str!("page/peers.js")),
        "/page/shares.js" => (SCRIPT, include_str!("page/shares.js")),
        "/page/details.js" => (SCRIPT, include_str!("page/details.js")),
        "/page/dom.js" => (SCRIPT, include_str!("page/dom.js")),
        "/page/kinds.js" => (SCRIPT, include_str!("page/kinds.js")),
        "/page/lists.js" => (SCRIPT, include_str!("page/lists.js")),
        "/page/main.js" => (SCRIPT, include_str!("page/main.js")),
        "/page/map.js" => (SCRIPT, include_str!("page/map.js")),
        "/page/words.js" => (SCRIPT, include_str!("page/words.js")),
        _ => return None,
    })
}
