//! Making responses.

use http_body_util::Full;
use hyper::StatusCode;
use hyper::body::Bytes;
use hyper::header::{self, HeaderName, HeaderValue};
use serde::Serialize;

pub type Response = hyper::Response<Full<Bytes>>;

const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'";
const STANDING_HEADERS: [(HeaderName, &str); 3] = [
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::CACHE_CONTROL, "no-store"),
];

pub fn content(status: StatusCode, media_type: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    with(response, header::CONTENT_TYPE, media_type)
}

pub fn text(status: StatusCode, line: impl std::fmt::Display) -> Response {
    content(status, "text/plain; charset=utf-8", format!("{line}\n"))
}

pub fn json(value: &impl Serialize) -> Response {
    match serde_json::to_vec(value) {
        Ok(body) => content(StatusCode::OK, "application/json", body),
        Err(error) => text(StatusCode::INTERNAL_SERVER_ERROR, error),
    }
}

pub fn with(mut response: Response, name: HeaderName, value: &str) -> Response {
    response.headers_mut().extend(HeaderValue::try_from(value).map(|value| (name, value)));
    response
}

/// Adds what every response has. Home Assistant shows the page in a frame, at an address of its own site.
pub fn finish(response: Response, may_be_framed: bool) -> Response {
    let policy = format!("{CONTENT_POLICY}; frame-ancestors '{}'", if may_be_framed { "self" } else { "none" });
    let response = with(response, header::CONTENT_SECURITY_POLICY, &policy);
    STANDING_HEADERS.into_iter().fold(response, |response, (name, value)| with(response, name, value))
}
