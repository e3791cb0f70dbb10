//! The parts of `/openapi.json` that no one handler states: its title, and the errors and the login that all share.

use axum::body::Bytes;
use utoipa::OpenApi as _;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Content, OpenApi, Ref, ResponseBuilder};

use super::body::{JSON, write};
use super::error::ErrorAnswer;
use super::guard::is_public;

const LOGIN: &str = "login";

#[derive(utoipa::OpenApi)]
#[openapi(
    info(title = "YoreDB", description = "A temporal graph database."),
    components(schemas(ErrorAnswer))
)]
struct Outline;

/// The description, before any route is in it.
pub(super) fn outline() -> OpenApi {
    let mut outline = Outline::openapi();
    outline.info.license = None;
    outline.info.contact = None;
    outline
}

/// Gives every operation the answer for an error, and writes the description out.
pub(super) fn finish(mut api: OpenApi) -> Bytes {
    let content = Content::new(Some(Ref::from_schema_name("ErrorAnswer")));
    let error = ResponseBuilder::new().description("An error").content(JSON, content).build();
    let basic = SecurityScheme::Http(Http::new(HttpAuthScheme::Basic));
    api.components.get_or_insert_default().add_security_scheme(LOGIN, basic);
    // The empty one is for a database without users.
    let login = vec![SecurityRequirement::new(LOGIN, [""; 0]), SecurityRequirement::default()];
    for (route, path) in &mut api.paths.paths {
        for operation in [&mut path.get, &mut path.post, &mut path.delete].into_iter().flatten() {
            operation.responses.responses.insert("default".into(), error.clone().into());
            operation.security = (!is_public(route)).then(|| login.clone());
        }
    }
    let mut bytes = Vec::new();
    write(&mut bytes, "", &api);
    bytes.into()
}
