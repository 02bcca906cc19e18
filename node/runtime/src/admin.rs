//! The port for probes and metrics. It serves no data.

use std::{io, sync::Arc};

use axum::{
    Router,
    extract::State,
    http::{StatusCode, header::CONTENT_TYPE},
    response::IntoResponse,
    routing::get,
};
use tokio::net::TcpListener;

use crate::metrics::Sheet;

pub trait Observable: Send + Sync + 'static {
    /// The error says what the process is waiting for.
    fn readiness(&self) -> Result<(), String>;

    fn metrics(&self, sheet: &Sheet);
}

/// Serves `/livez`, `/readyz` and `/metrics`.
pub async fn serve(listener: TcpListener, process: Arc<dyn Observable>) -> io::Result<()> {
    let routes = Router::new()
        .route("/livez", get(async || "ok\n"))
        .route("/readyz", get(readiness))
        .route("/metrics", get(metrics));
    axum::serve(listener, routes.with_state(process)).await
}

async fn readiness(State(process): State<Arc<dyn Observable>>) -> impl IntoResponse {
    match process.readiness() {
        Ok(()) => (StatusCode::OK, "ok\n".into()),
        Err(reason) => (StatusCode::SERVICE_UNAVAILABLE, reason + "\n"),
    }
}

async fn metrics(State(process): State<Arc<dyn Observable>>) -> impl IntoResponse {
    let sheet = Sheet::default();
    process.metrics(&sheet);
    ([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], sheet.render())
}
