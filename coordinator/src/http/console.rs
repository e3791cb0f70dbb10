//! The web console: the files of `coordinator/console`, served from inside the binary.
//!
//! They hold no data, and so need no login. The page gets all that it shows from the HTTP API, like any other client.

use axum::Router;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS};
use axum::response::{IntoResponse, Response};
use axum::routing::get;

use super::body::response;

/// Only these files run, they talk to this server alone, and the browser refuses to make markup of a string.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; \
    trusted-types 'none'";

struct File {
    path: &'static str,
    media_type: &'static str,
    text: &'static str,
}

macro_rules! files {
    ($($media_type:literal: [$($name:literal),* $(,)?]),* $(,)?) => {
        &[$($(File {
            path: concat!("/console/", $name),
            media_type: $media_type,
            text: include_str!(concat!("../../console/", $name)),
        }),*),*]
    };
}

static PAGE: File = File {
    path: "/",
    media_type: "text/html; charset=utf-8",
    text: include_str!("../../console/index.html"),
};

static PARTS: &[File] = files! {
    "text/javascript; charset=utf-8": [
        "api.js", "camera.js", "cluster.js", "commits.js", "cypher.js", "difference.js", "dom.js",
        "editor.js", "examples.js", "explore.js", "graph.js", "inspector.js", "json.js", "latest.js",
        "layout.js", "main.js", "palette.js", "reading.js", "results.js", "scale.js", "shapes.js",
        "slider.js", "table.js", "time.js", "timebar.js", "values.js", "versions.js",
    ],
    "text/css; charset=utf-8": [
        "base.css", "cluster.css", "editor.css", "explore.css", "frame.css", "graph.css",
        "inspector.css", "timebar.css",
    ],
    "image/svg+xml": ["icon.svg"],
};

fn all() -> impl Iterator<Item = &'static File> {
    std::iter::once(&PAGE).chain(PARTS)
}

pub(super) fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    all().fold(Router::new(), |router, file| router.route(file.path, get(move || async move { send(file) })))
}

pub(super) fn serves(path: &str) -> bool {
    // Every statement passes here, and is turned away without a search.
    (path == PAGE.path || path.starts_with("/console/")) && all().any(|file| file.path == path)
}

fn send(file: &File) -> Response {
    let headers = [
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (REFERRER_POLICY, "same-origin"),
        // After an upgrade, a browser must not mix old files with new ones.
        (CACHE_CONTROL, "no-cache"),
    ];
    (headers, response(file.media_type, file.text)).into_response()
}
