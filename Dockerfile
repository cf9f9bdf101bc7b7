FROM python:3.12-slim

WORKDIR /opt/epifit
COPY requirements.txt pyproject.toml setup.py README.md ./
COPY src src
COPY models models
COPY worker worker
COPY service service
RUN pip install --no-cache-dir --constraint requirements.txt . \
    && useradd --create-home --uid 10001 epifit \
    && install -d -o epifit -g epifit -m 700 /home/epifit/epifit-data /home/epifit/.cache /home/epifit/.cache/epifit

USER epifit
WORKDIR /home/epifit
# A new volume takes its owner from the folder that it covers.
VOLUME ["/home/epifit/epifit-data", "/home/epifit/.cache/epifit"]
EXPOSE 8000
CMD ["epifit", "serve", "--host", "0.0.0.0"]
