//! The gRPC services `Transactions` and `Xa`.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use terrace_proto::v1::{self, XaCode, XaResponse, Xid, transactions_server, xa_server};
use tokio::time::timeout;
use tonic::{Request, Response};

use super::grpc::{Unary, deadline};
use crate::{Cluster, cluster::View, transactions::XaError};

#[derive(Clone)]
pub struct Coordinator(pub Cluster);

#[tonic::async_trait]
impl transactions_server::Transactions for Coordinator {
    async fn begin(&self, request: Request<v1::BeginRequest>) -> Unary<v1::BeginResponse> {
        let transaction = self.0.begin(request.get_ref().timeout, deadline(&request)).await?;
        Ok(Response::new(v1::BeginResponse { transaction }))
    }

    async fn commit(&self, request: Request<v1::CommitRequest>) -> Unary<v1::CommitResponse> {
        self.0.commit(&request.get_ref().transaction, deadline(&request)).await?;
        Ok(Response::new(v1::CommitResponse {}))
    }

    async fn rollback(&self, request: Request<v1::RollbackRequest>) -> Unary<v1::RollbackResponse> {
        self.0.roll_back(&request.get_ref().transaction, deadline(&request)).await?;
        Ok(Response::new(v1::RollbackResponse {}))
    }

    async fn get_outcome(&self, request: Request<v1::GetOutcomeRequest>) -> Unary<v1::GetOutcomeResponse> {
        let outcome = self.0.outcome(&request.get_ref().transaction, deadline(&request)).await?;
        Ok(Response::new(v1::GetOutcomeResponse { outcome: outcome.into() }))
    }
}

fn invalid(why: impl ToString) -> XaError {
    XaError::new(XaCode::Inval, why.to_string())
}

fn flag<F: TryFrom<i32>>(flag: i32) -> Result<F, XaError> {
    F::try_from(flag).map_err(|_| invalid("the flag is none that this sidecar knows"))
}

fn done((): ()) -> XaResponse {
    XaResponse::default()
}

impl Coordinator {
    async fn xa<F>(
        &self,
        xid: Option<&Xid>,
        limit: Option<Duration>,
        run: impl FnOnce(Arc<View>, Bytes) -> F,
    ) -> Unary<XaResponse>
    where
        F: Future<Output = Result<XaResponse, XaError>>,
    {
        let run = async {
            let xid = xid.ok_or_else(|| invalid("the XID is missing"))?.pack().map_err(invalid)?;
            run(self.0.view(None).await.map_err(XaError::unreachable)?, xid).await
        };
        let late = |_| Err(XaError::new(XaCode::Rmfail, "the stripes did not answer before the call's deadline"));
        let result = timeout(limit.unwrap_or(Duration::MAX), run).await.unwrap_or_else(late);
        let failed = |XaError { code, message }| XaResponse { code: code.into(), message, transaction: String::new() };
        Ok(Response::new(result.unwrap_or_else(failed)))
    }
}

#[tonic::async_trait]
impl xa_server::Xa for Coordinator {
    async fn start(&self, request: Request<v1::XaStartRequest>) -> Unary<XaResponse> {
        let start = request.get_ref();
        self.xa(start.xid.as_ref(), deadline(&request), |view, xid| async move {
            let (id, timeout) = view.new_transaction(start.timeout).map_err(invalid)?;
            let id = view.transactions.xa_start(xid, flag(start.flag)?, id, timeout)?;
            Ok(XaResponse { transaction: id.to_string(), ..XaResponse::default() })
        })
        .await
    }

    async fn end(&self, request: Request<v1::XaEndRequest>) -> Unary<XaResponse> {
        let end = request.get_ref();
        let run = |view: Arc<View>, xid| async move { view.transactions.xa_end(&xid, flag(end.flag)?).map(done) };
        self.xa(end.xid.as_ref(), deadline(&request), run).await
    }

    async fn prepare(&self, request: Request<v1::XaPrepareRequest>) -> Unary<XaResponse> {
        self.xa(request.get_ref().xid.as_ref(), deadline(&request), |view, xid| async move {
            let code = if view.transactions.xa_prepare(&xid).await? { XaCode::Ok } else { XaCode::Rdonly };
            Ok(XaResponse { code: code.into(), ..XaResponse::default() })
        })
        .await
    }

    async fn commit(&self, request: Request<v1::XaCommitRequest>) -> Unary<XaResponse> {
        let commit = request.get_ref();
        self.xa(commit.xid.as_ref(), deadline(&request), |view, xid| async move {
            match (commit.one_phase, commit.heuristic) {
                (true, true) => Err(invalid("only a prepared branch can be committed heuristically")),
                (true, false) => view.transactions.xa_commit_one_phase(&xid).await.map(done),
                (false, by_hand) => view.transactions.xa_commit(xid, by_hand).await.map(done),
            }
        })
        .await
    }

    async fn rollback(&self, request: Request<v1::XaRollbackRequest>) -> Unary<XaResponse> {
        let by_hand = request.get_ref().heuristic;
        let run = |view: Arc<View>, xid| async move { view.transactions.xa_roll_back(xid, by_hand).await.map(done) };
        self.xa(request.get_ref().xid.as_ref(), deadline(&request), run).await
    }

    async fn forget(&self, request: Request<v1::XaForgetRequest>) -> Unary<XaResponse> {
        let run = |view: Arc<View>, xid| async move { view.transactions.xa_forget(&xid).await.map(done) };
        self.xa(request.get_ref().xid.as_ref(), deadline(&request), run).await
    }

    async fn recover(&self, request: Request<v1::XaRecoverRequest>) -> Unary<v1::XaRecoverResponse> {
        let (branches, failure) = match self.0.view(deadline(&request)).await {
            Ok(view) => view.transactions.xa_recover().await,
            Err(error) => (Vec::new(), Some(XaError::unreachable(error))),
        };
        let (code, message) = failure.map_or((XaCode::Ok, String::new()), |error| (error.code, error.message));
        Ok(Response::new(v1::XaRecoverResponse { code: code.into(), message, branches }))
    }
}
