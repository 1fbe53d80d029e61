//! What each path gives, and to whom.

use std::net::IpAddr;
use std::sync::Arc;

use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::http::request::Parts;
use hyper::{Method, Request, StatusCode, header};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;

use super::reply::{self, Response, json, text, with};
use super::{Page, hosts};
use crate::admin::login::{Denial, Rights};
use crate::admin::{metrics, page};
use crate::config::PRESETS;
use crate::daemon::{Handle, PageOrigin};
use crate::wire::Name;

const MAX_BODY: usize = 8 * 1024;

pub struct Visit {
    pub page: Arc<Page>,
    pub source: IpAddr,
    pub origin: PageOrigin,
    /// Whether it came to a listener that is open only because of the password.
    pub is_widened: bool,
}

/// What went wrong, and the words for it.
type Failure = (StatusCode, String);

fn bad_request(what: impl ToString) -> Failure {
    (StatusCode::BAD_REQUEST, what.to_string())
}

impl Visit {
    pub async fn respond(&self, request: Request<Incoming>) -> Response {
        let (head, body) = request.into_parts();
        let response = self.route(&head, body).await.unwrap_or_else(|(status, what)| match status {
            StatusCode::UNAUTHORIZED => with(text(status, what), header::WWW_AUTHENTICATE, "Bearer"),
            StatusCode::METHOD_NOT_ALLOWED => with(text(status, what), header::ALLOW, "GET, HEAD"),
            _ => text(status, what),
        });
        reply::finish(response, self.page.settings.http_ingress.is_some())
    }

    async fn route(&self, head: &Parts, body: Incoming) -> Result<Response, Failure> {
        let Page { hub, gate, settings } = &*self.page;
        let bearer = value_of(head, header::AUTHORIZATION).and_then(|value| value.split_once(' '));
        let bearer = bearer.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, token)| token.trim());
        // Ingress passes on the name by which the browser knows it, and has checked the login for that name.
        let is_ingress = settings.http_ingress.is_some();
        let rights = match gate.rights(bearer) {
            _ if is_ingress => Rights::Owner,
            Rights::Visitor if self.is_widened && self.origin != PageOrigin::Machine => Rights::None,
            rights => rights,
        };
        let is_listed =
            |name: &Name| settings.http_hosts.contains(name) || (gate.has_password() && hub.is_own_name(name));
        if !head.headers.get(header::HOST).is_some_and(|host| is_ingress || hosts::is_ours(host.as_bytes(), is_listed))
        {
            let advice = "Open this page by address or as localhost, or add the name to listen.http-hosts.";
            return Err((StatusCode::FORBIDDEN, advice.into()));
        }

        let path = head.uri.path();
        if matches!(head.method, Method::GET | Method::HEAD) {
            let reader = self.origin.link().filter(|_| rights == Rights::Visitor);
            return read(head, &hub.for_reader(reader), rights, is_ingress).await;
        }
        match (&head.method, path, rights) {
            (_, _, Rights::Visitor) => {
                let advice = "Everything here is read-only until `dnssd-hub set-password` has been run.";
                Err((StatusCode::METHOD_NOT_ALLOWED, advice.into()))
            }
            (&Method::POST, "/api/v1/session", _) => self.log_in(head, body).await,
            (_, _, Rights::None) => Err(log_in_first()),
            (_, _, Rights::Reader) => {
                Err((StatusCode::FORBIDDEN, "The token only reads. Log in to change things.".into()))
            }
            (&Method::DELETE, "/api/v1/session", _) => {
                bearer.inspect(|bearer| gate.log_out(bearer));
                Ok(json(&json!({})))
            }
            (&Method::POST, "/api/v1/forget", _) => {
                let Named { name } = parse(head, body).await?;
                Ok(json(&json!({ "message": hub.forget(&name).await.map_err(bad_request)? })))
            }
            (&Method::POST, "/api/v1/shares", _) => {
                hub.share(parse(head, body).await?).await.map_err(bad_request)?;
                Ok(json(&json!({})))
            }
            _ => Err((StatusCode::METHOD_NOT_ALLOWED, "This can only be read.".into())),
        }
    }

    async fn log_in(&self, head: &Parts, body: Incoming) -> Result<Response, Failure> {
        let Credentials { password } = parse(head, body).await?;
        match self.page.gate.log_in(password, self.source, self.origin).await {
            Ok(session) => Ok(json(&json!({ "session": session }))),
            Err(Denial::WrongPassword) => Err((StatusCode::UNAUTHORIZED, "That is not the password.".into())),
            Err(Denial::Wait(wait)) => {
                let seconds = wait.as_secs() + 1;
                let what = format!("There were too many wrong passwords. Try again in {seconds} s.");
                Ok(with(text(StatusCode::TOO_MANY_REQUESTS, what), header::RETRY_AFTER, &seconds.to_string()))
            }
        }
    }
}

#[derive(Deserialize)]
struct Credentials {
    password: String,
}

#[derive(Deserialize)]
struct Named {
    name: String,
}

fn log_in_first() -> Failure {
    (StatusCode::UNAUTHORIZED, "Log in, or give the token as `Authorization: Bearer`.".into())
}

fn value_of(head: &Parts, name: impl header::AsHeaderName) -> Option<&str> {
    head.headers.get(name)?.to_str().ok()
}

/// Another site's page can send JSON only after a preflight, which is never granted. That matters behind ingress,
/// whose login is a cookie.
async fn parse<T: DeserializeOwned>(head: &Parts, body: Incoming) -> Result<T, Failure> {
    if value_of(head, "sec-fetch-site").is_some_and(|site| site != "same-origin") {
        return Err((StatusCode::FORBIDDEN, "Another site may not do this.".into()));
    }
    let media_type = value_of(head, header::CONTENT_TYPE).and_then(|value| value.split(';').next());
    if !media_type.is_some_and(|media_type| media_type.trim().eq_ignore_ascii_case("application/json")) {
        return Err((StatusCode::UNSUPPORTED_MEDIA_TYPE, "Send JSON, as `Content-Type: application/json`.".into()));
    }
    let bytes = Limited::new(body, MAX_BODY).collect().await.map_err(bad_request)?.to_bytes();
    serde_json::from_slice(&bytes).map_err(bad_request)
}

async fn read(head: &Parts, hub: &Handle, rights: Rights, is_ingress: bool) -> Result<Response, Failure> {
    let path = head.uri.path();
    if let Some((media_type, content)) = page::file(path) {
        return Ok(reply::content(StatusCode::OK, media_type, content));
    }
    match path {
        "/healthz" => Ok(health(hub, rights != Rights::None)),
        "/api/v1/session" => Ok(json(&json!({
            "has_login": rights != Rights::Visitor && !is_ingress,
            "may_read": rights != Rights::None,
            "may_change": rights == Rights::Owner,
            "presets": PRESETS.map(|(preset, _)| preset),
        }))),
        _ if rights == Rights::None => Err(log_in_first()),
        _ => {
            let head = head.clone();
            hub.report(move |hub| report(&head, hub)).await
        }
    }
}

/// The routes that are made from a snapshot, and encoded, on the reports' thread.
fn report(head: &Parts, hub: &Handle) -> Result<Response, Failure> {
    let parameter = |key: &str| {
        let mut pairs = form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes());
        pairs.find(|(given, _)| given == key).map(|(_, value)| value.into_owned())
    };
    Ok(match head.uri.path() {
        "/api/v1/status" => json(&hub.status()),
        "/api/v1/services" => json(&hub.services()),
        "/api/v1/devices" => json(&hub.devices()),
        "/api/v1/events" => {
            let (mut events, device) = (hub.events(), parameter("device"));
            events.retain(|event| device.is_none() || event.device == device);
            json(&events)
        }
        "/api/v1/why" => {
            let name = parameter("name").unwrap_or_default();
            json(&hub.why_at_present(&name, parameter("from").as_deref()).map_err(bad_request)?)
        }
        "/api/v1/links" => json(&hub.overview().links),
        "/api/v1/hosts" => json(&hub.hosts()),
        "/api/v1/shares" => json(&hub.shares()),
        "/api/v1/subscribers" => json(&hub.overview().subscribers),
        "/api/v1/refusals" => json(&hub.overview().refusals),
        "/metrics" => metrics(head, hub),
        _ => return Err((StatusCode::NOT_FOUND, "There is nothing at this path.".into())),
    })
}

fn metrics(head: &Parts, hub: &Handle) -> Response {
    let (values, problems) = hub.metrics();
    let text = metrics::encode(&values, &problems);
    let mut accepted = head.headers.get_all(header::ACCEPT).iter().filter_map(|types| types.to_str().ok());
    let reads_open_metrics = accepted.any(|types| types.contains("application/openmetrics-text"));
    let text = if reads_open_metrics { text } else { metrics::for_either_format(&text) };
    reply::content(StatusCode::OK, metrics::MEDIA_TYPE, text)
}

fn health(hub: &Handle, tells_why: bool) -> Response {
    let critical = hub.critical_problems().into_iter();
    let lines: Vec<String> = critical.map(|problem| format!("{}. {}", problem.what, problem.remedy)).collect();
    match lines.is_empty() {
        true => text(StatusCode::OK, "ok"),
        false if tells_why => text(StatusCode::SERVICE_UNAVAILABLE, lines.join("\n")),
        false => text(StatusCode::SERVICE_UNAVAILABLE, "not working"),
    }
}
