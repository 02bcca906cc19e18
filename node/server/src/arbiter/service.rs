//! The gRPC service that members report to.

use std::{io, sync::Arc, time::Duration};

use terrace_proto::internal::{
    ClusterId, PROTOCOL, ReportRequest, ReportResponse,
    arbiter_server::{self, ArbiterServer},
    report_response::Standing,
};
use terrace_runtime::net;
use tokio::{net::TcpListener, time::sleep};
use tonic::{Request, Response, Status};

use super::{Arbiter, RecordStore, StoreError};

/// The clusters that one process arbitrates.
pub trait Directory: Send + Sync + 'static {
    type Store: RecordStore;

    /// None only if it is certain that no cluster has this UID.
    fn find(
        &self,
        cluster: &ClusterId,
    ) -> impl Future<Output = Result<Option<Arc<Arbiter<Self::Store>>>, StoreError>> + Send;
}

pub async fn serve(listener: TcpListener, directory: Arc<impl Directory>) -> io::Result<()> {
    let service = ArbiterServer::new(Service(directory));
    net::server().serve_with_incoming(service, net::incoming(listener)).await.map_err(io::Error::other)
}

struct Service<D>(Arc<D>);

#[tonic::async_trait]
impl<D: Directory> arbiter_server::Arbiter for Service<D> {
    async fn report(&self, request: Request<ReportRequest>) -> Result<Response<ReportResponse>, Status> {
        let report = request.into_inner();
        if report.protocol != PROTOCOL {
            let message = format!("this arbiter speaks protocol {PROTOCOL}, not {}", report.protocol);
            return Err(Status::failed_precondition(message));
        }
        let (Some(cluster), Some(member)) = (&report.cluster, report.member.clone()) else {
            return Err(Status::invalid_argument("a report must name its cluster and its member"));
        };
        let unavailable = |error: StoreError| Status::unavailable(format!("cannot reach the record: {error}"));
        match self.0.find(cluster).await.map_err(unavailable)? {
            Some(arbiter) => arbiter.answer(&member, report).await.map(Response::new).map_err(unavailable),
            None => {
                // The member reports again as soon as it is answered.
                sleep(Duration::from_millis(500)).await;
                Ok(Response::new(ReportResponse { standing: Standing::ClusterDeleted.into(), ..Default::default() }))
            }
        }
    }
}
