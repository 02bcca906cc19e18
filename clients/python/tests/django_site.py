"""A Django site in one file."""

import os
import uuid

from django.conf import settings
from django.core.cache import cache
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.template import engines
from django.template.response import TemplateResponse
from django.urls import path
from django.views.decorators.cache import cache_page

settings.configure(
    SECRET_KEY="for tests",
    ALLOWED_HOSTS=["*"],
    ROOT_URLCONF=__name__,
    MIDDLEWARE=["django.contrib.sessions.middleware.SessionMiddleware"],
    SESSION_ENGINE="django.contrib.sessions.backends.cache",
    TEMPLATES=[{"BACKEND": "django.template.backends.django.DjangoTemplates"}],
    CACHES={"default": {"BACKEND": "terrace.django.TerraceCache", "LOCATION": "default"}},
)
application = get_wsgi_application()


def preloaded():
    """For gunicorn, whose master so uses the cache before it forks."""
    cache.set("master", os.getpid())
    return application


def visits(request):
    request.session["visits"] = request.session.get("visits", 0) + 1
    return HttpResponse(str(request.session["visits"]))


@cache_page(600)
def page(request):
    template = engines["django"].from_string("größe {{ id }}")
    response = TemplateResponse(request, template, {"id": uuid.uuid4()}, headers={"X-Own": "kept"})
    response.set_cookie("theme", "dark; blue", max_age=600, httponly=True)
    return response


def processes(request):
    return HttpResponse(f"{cache.get('master')} {os.getpid()}")


urlpatterns = [path("visits", visits), path("page", page), path("processes", processes)]
