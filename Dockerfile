FROM python:3.13-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY jaot_gateway jaot_gateway
RUN python -m venv /opt/jaot-gateway \
 && /opt/jaot-gateway/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.13-slim
RUN useradd --uid 10001 --no-create-home jaot \
 && install -d -o jaot -m 700 /data
COPY --from=build /opt/jaot-gateway /opt/jaot-gateway
COPY config/container.yaml /etc/jaot-gateway/gateway.yaml
ENV PATH=/opt/jaot-gateway/bin:$PATH \
    JAOT_GATEWAY_CONFIG=/etc/jaot-gateway/gateway.yaml
USER 10001
VOLUME /data
EXPOSE 8080 9090
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
  CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9090, timeout=4); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["jaot-gateway"]
CMD ["serve"]
